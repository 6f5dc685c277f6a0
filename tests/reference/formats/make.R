# Writes typed.rds and two.rda from ../cases/base.csv: factors, dates and labelled values.
base <- read.csv("../cases/base.csv")
seasons <- c("winter", "spring", "summer", "autumn", "next winter")
trial <- data.frame(
  site = factor(paste("Hôpital", base$site)),
  period = factor(seasons[base$period], seasons),
  date = seq(as.Date("2023-11-01"), by = "month", length.out = 5)[base$period],
  trt = base$trt == 1,
  y = base$y
)
trial <- trial[c(1:160, 1), ]
trial$y[161] <- NA
trial$arm <- structure(trial$trt + 1, labels = c(Control = 1, New = 2), class = "haven_labelled")
saveRDS(trial, "typed.rds", compress = "xz")
notes <- data.frame(text = "no trial here")
save(notes, trial, seasons, file = "two.rda", compress = "bzip2")
