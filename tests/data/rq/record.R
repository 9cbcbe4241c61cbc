# Writes recorded.csv. Run it in this folder: Rscript record.R
suppressMessages(library(quantreg))
options(warn = -1)
data(engel)

set.seed(1)
n <- 300
weighted <- data.frame(a = rnorm(n), b = runif(n, 0, 3), g = sample(c("p", "q", "r"), n, TRUE))
weighted$y <- 1 + weighted$a + (weighted$g == "q") + (1 + weighted$b) * rt(n, 5)
weighted$w <- runif(n, 0.5, 4)
write.csv(format(weighted, digits = 6, trim = TRUE), "weighted.csv", row.names = FALSE, quote = FALSE)
weighted <- read.csv("weighted.csv")

rows <- NULL
keep <- function(case, tau, what, values) {
  values <- paste(sprintf("%.12g", unlist(values)), collapse = " ")
  rows <<- rbind(rows, data.frame(case, tau = paste(tau, collapse = " "), what, values))
}
record <- function(case, large, small, data, taus) {
  fit <- function(formula, tau) {
    do.call(rq, c(list(formula, tau, data), if (!is.null(data[["w"]])) list(weights = data$w)))
  }
  for (tau in taus) {
    one <- fit(large, tau)
    keep(case, tau, "coef", coef(one))
    keep(case, tau, "aic", c(logLik(one), AIC(one), AIC(one, k = -1)))
    for (se in c("nid", "iid", "ker")) keep(case, tau, se, summary(one, se = se)$coef[, 2])
    if (!is.null(small)) for (se in c("nid", "ker")) {
      keep(case, tau, paste("nested", se), anova(one, fit(small, tau), se = se)$table)
    }
  }
  fits <- lapply(taus, fit, formula = large)
  for (se in c("nid", "ker")) for (joint in c(TRUE, FALSE)) {
    table <- do.call(anova, c(fits, se = se, joint = joint))$table
    keep(case, taus, paste(if (joint) "joint" else "each", se), t(table))
  }
}

record("engel", foodexp ~ income, foodexp ~ 1, engel, c(0.02, 0.1, 0.25, 0.5, 0.75, 0.9))
record("stackloss", stack.loss ~ ., stack.loss ~ Air.Flow, stackloss, c(0.25, 0.5, 0.75))
record("weighted", y ~ g + a + b, y ~ a, weighted, c(0.1, 0.35, 0.5, 0.8))

keep("weighted", 0.4, "subset", coef(rq(y ~ a + b, 0.4, weighted, b > 1, w)))
R <- rbind(c(0, -1, 0), c(0, 1, 1), c(1, 0, 0))
bound <- rq(y ~ a + b, 0.405, weighted, method = "fnc", R = R, r = c(-0.5, 0.8, -3))
keep("weighted", 0.405, "constrained", c(coef(bound), AIC(bound)))
keep("weighted", 0.4, "lasso", coef(rq(y ~ a + b, 0.4, weighted, method = "lasso", lambda = 20)))
for (tau in 1:49 / 50) {
  keep("engel", tau, "iid grid", summary(rq(foodexp ~ income, tau, engel), se = "iid")$coef[, 2])
}

# Intervals by inverting a rank test, and rank tests. A row holds the ends of every coefficient.
record_ranks <- function(case, large, small, data, taus, iids = c(TRUE, FALSE)) {
  for (tau in taus) for (iid in iids) {
    fit <- function(formula) {
      do.call(rq, c(list(formula, tau, data), if (!is.null(data[["w"]])) list(weights = data$w)))
    }
    for (interp in c(TRUE, FALSE)) for (alpha in c(0.1, 0.05)) {
      table <- summary(fit(large), se = "rank", iid = iid, interp = interp, alpha = alpha)$coef
      keep(case, tau, paste("rank", iid, interp, alpha), t(table[, -1]))
    }
    for (score in c("tau", "wilcoxon", "normal", "sign")) {
      table <- anova(fit(large), fit(small), test = "rank", score = score, iid = iid)$table
      keep(case, tau, paste("ranks", score, iid), table)
    }
    loss <- function(f) sum((if (is.null(data[["w"]])) 1 else data$w) * resid(f) * (tau - (resid(f) < 0)))
    if (iid) keep(case, tau, "R1", 1 - loss(fit(large)) / loss(fit(update(large, . ~ 1))))
  }
}
record_ranks("engel", foodexp ~ income, foodexp ~ 1, engel, c(0.1, 0.5, 0.75))
record_ranks("weighted", y ~ g + a + b, y ~ a, weighted, c(0.35, 0.8))
record_ranks("few", y ~ a + b, y ~ a, weighted[1:41, 1:4], 0.3)
record_ranks("few", y ~ a + b, y ~ a, weighted[1:41, 1:4], 0.97, TRUE)
write.csv(rows, "recorded.csv", row.names = FALSE, quote = FALSE)
