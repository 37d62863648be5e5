# Writes train and test files from the public sets of R packages into a folder, and scores gstat on them.
# gstat fits its four usual families to the default variogram, keeps the best, and kriges globally.
suppressMessages({library(sp); library(gstat); library(fields)})
folder <- commandArgs(TRUE)[1]
data(list = c("meuse", "jura", "walker", "coalash", "sic97", "sic2004", "oxford", "ozone2", "COmonthlyMet"))
data(topo, package = "MASS")
points <- function(xy, value) {
  frame <- na.omit(data.frame(x = xy[, 1], y = xy[, 2], value = value))
  frame[!duplicated(frame[, 1:2]), ]
}
score <- function(set, split, train, test) {
  for (part in c("train", "test"))
    write.csv(get(part), file.path(folder, sprintf("%s.%d.%s.csv", set, split, part)), row.names = FALSE)
  coordinates(train) <- coordinates(test) <- ~x + y
  model <- suppressWarnings(fit.variogram(variogram(value ~ 1, train), vgm(c("Exp", "Sph", "Gau", "Mat")), fit.kappa = TRUE))
  predicted <- krige(value ~ 1, train, test, model, debug.level = 0)$var1.pred
  cat(set, split, mean((predicted - test$value)^2), "\n", file = file.path(folder, "gstat.txt"), append = TRUE)
}
in_folds <- function(set, frame) {
  set.seed(1)
  fold <- sample(rep_len(1:5, nrow(frame)))
  for (k in 1:5) try(score(set, k, frame[fold != k, ], frame[fold == k, ]), silent = TRUE)
}
for (metal in c("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"))
  score(paste0("jura_", metal), 1, points(jura.pred, jura.pred[[metal]]), points(jura.val, jura.val[[metal]]))
score("sic97", 1, points(coordinates(sic_obs), sic_obs$rainfall),
      points(coordinates(sic_full), sic_full$rainfall)[!sic_full$ID %in% sic_obs$ID, ])
for (day in c("dayx", "joker"))
  score(paste0("sic2004_", day), 1, points(sic.val[c("x", "y")], sic.val[[day]]), points(sic.test[c("x", "y")], sic.test[[day]]))
score("walker", 1, points(coordinates(walker), walker$V), points(coordinates(walker.exh), walker.exh$V)[seq(1, 78000, 37), ])
for (name in c("zinc", "cadmium", "elev", "om")) in_folds(paste0("meuse_", name), points(meuse, meuse[[name]]))
in_folds("meuse_log_zinc", points(meuse, log(meuse$zinc)))
in_folds("coalash", points(coalash, coalash$coalash))
for (name in c("PH1", "MG1", "CEC1")) in_folds(paste0("oxford_", name), points(oxford[c("XCOORD", "YCOORD")], oxford[[name]]))
in_folds("topo", points(topo, topo$z))
for (day in c(16, 40)) in_folds(paste0("ozone_", day), points(ozone2$lon.lat, ozone2$y[day, ]))
in_folds("colorado_tmax", points(CO.loc, CO.tmax.MAM.climate))
in_folds("colorado_rain", points(CO.loc, CO.ppt.MAM.climate))
