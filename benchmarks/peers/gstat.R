# gstat's side of each job: Rscript gstat.R JOB DATA OUTPUT. Results are raw doubles, its quickest output.
suppressMessages({library(sp); library(gstat)})
arguments <- commandArgs(TRUE)
job <- arguments[1]; output <- arguments[3]
data <- read.csv(arguments[2], colClasses = "numeric")
coordinates(data) <- ~x + y
model <- vgm(1, "Exp", 100, 0.1)
square <- function(n) SpatialGrid(GridTopology(rep(500 / n, 2), rep(1000 / n, 2), c(n, n)))
if (job == "variogram") {
  bins <- variogram(value ~ 1, data, cutoff = 450, width = 30)
  writeBin(c(bins$dist, bins$np, bins$gamma), output)
} else if (job == "local") {
  kriged <- krige(value ~ 1, data, square(1000), model, nmax = 32, debug.level = 0)
  writeBin(c(kriged$var1.pred, kriged$var1.var), output)
} else if (job == "simulate") {
  set.seed(1)
  drawn <- krige(value ~ 1, data, square(512), model, nmax = 32, nsim = 10, debug.level = 0)
  writeBin(unlist(drawn@data, use.names = FALSE), output)
} else if (job == "meuse") {
  grid <- SpatialGrid(GridTopology(c(178460, 329620), c(40, 40), c(78, 104)))
  kriged <- krige(zinc ~ 1, data, grid, vgm(140000, "Sph", 900, 25000), debug.level = 0)
  stars::write_stars(merge(stars::st_as_stars(kriged)), output)
}
