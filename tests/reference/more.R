# Writes the solid_* and spacetime_* files. Run it in this folder; it needs gstat and spacetime.
suppressMessages({library(sp); library(gstat); library(spacetime)})
save <- function(frame, name) write.csv(frame, name, row.names = FALSE, quote = FALSE)
set.seed(1)

box <- function(n) round(data.frame(x = runif(n, 0, 100), y = runif(n, 0, 100), z = runif(n, 0, 40)), 3)
data <- box(120); data$grade <- round(with(data, sin(x / 20) + cos(y / 30 + z / 10) + rnorm(120, 0, 0.2)), 4)
targets <- box(40)
save(data, "solid_points.csv"); save(targets, "solid_targets.csv")
coordinates(data) <- coordinates(targets) <- ~x + y + z
kriged <- krige(grade ~ 1, data, targets, vgm(1, "Sph", 90, 0.05, anis = c(40, 25, 15, 0.6, 0.3)), debug.level = 0)
save(signif(data.frame(prediction = kriged$var1.pred, variance = kriged$var1.var), 12), "solid_kriged.csv")

sites <- function(n) SpatialPoints(round(cbind(x = runif(n, 0, 100), y = runif(n, 0, 100)), 3))
long <- function(places, days) data.frame(coordinates(places), date = rep(days, each = length(places)), row.names = NULL)
stations <- sites(10); days <- as.Date("2020-02-25") + 0:7
level <- round(rnorm(80) + rep(sin(1:8), each = 10), 4)
wanted <- sites(6); later <- as.Date("2020-02-28") + c(0, 2, 6)
save(cbind(long(stations, days), level), "spacetime_points.csv"); save(long(wanted, later), "spacetime_targets.csv")
model <- vgmST("separable", space = vgm(1, "Exp", 40), time = vgm(1, "Sph", 5), sill = 2)
attr(model, "temporal unit") <- "days"
kriged <- krigeST(level ~ 1, as(STFDF(stations, days, data.frame(level)), "STIDF"), as(STF(wanted, later), "STI"), model, computeVar = TRUE)
save(signif(data.frame(prediction = kriged$var1.pred, variance = kriged$var1.var), 12), "spacetime_kriged.csv")
