# Writes process.csv and columns.json. Run it in this folder: Rscript record_process.R
suppressMessages(library(quantreg))
library(splines)
options(warn = -1)
data(engel)
d <- read.csv("weighted.csv")[1:80, ]
joined <- function(values) paste(sprintf("%.12g", values), collapse = " ")

rows <- NULL
keep <- function(case, fit) {
  sol <- fit$sol[-(2:3), , drop = FALSE]
  rows <<- rbind(rows, data.frame(case, values = apply(sol, 1, joined)))
}
keep("engel", rq(foodexp ~ income, tau = -1, data = engel))
keep("plain", rq(y ~ a + b + g, tau = -1, data = d))
keep("weighted", rq(y ~ a + b, tau = -1, data = d, weights = w))
write.csv(rows, "process.csv", row.names = FALSE, quote = FALSE)

terms <- c(
  "ns(a, 4)", "ns(a)", "ns(a, df = 3, intercept = TRUE)", "ns(b, knots = c(2, 1))",
  "ns(b, 3, Boundary.knots = c(0.5, 2.5))", "ns(pmax(a, 0), 3)", "ns(a, 2):g",
  "cut(b, 3)", "cut(b, c(0, 1.5, 2, 9))", "cut(b, c(-9, -8, 1, 1.0001, 2, Inf), right = FALSE)",
  "cut(1000 * b, c(-Inf, 1234, 2000, Inf))", "cut(floor(b), c(0, 1, 2), include.lowest = TRUE)",
  "cut(b, 3, labels = c('low', 'mid', 'high'))", "cut(b, 3, labels = FALSE)",
  "relevel(factor(g), ref = 'r')", "relevel(factor(g), 2)", "relevel(factor(floor(b)), '2')",
  "relevel(cut(b, c(0, 1, 2, 3)), '(1,2]')",
  "scale(a)", "scale(b, center = FALSE)", "scale(b, scale = FALSE)",
  "scale(b, center = 1, scale = 2)"
)
new <- data.frame(a = c(-4, 0.1, 1, 5), b = c(0.2, 1.2, 2.9, 2.1), g = c("q", "q", "p", "q"))
quoted <- function(texts) paste0('"', texts, '"', collapse = ", ")
entries <- sapply(terms, function(term) {
  fit <- lm(as.formula(paste("y ~", term)), d)
  right <- delete.response(terms(fit))
  # R divides new rows by their own range, unless they stand beside the rows of the fit.
  both <- model.frame(right, rbind(new, d[names(new)]), xlev = fit$xlevels)
  X <- model.matrix(right, both)[1:10, -1, drop = FALSE]
  levels <- if (length(fit$xlevels)) quoted(fit$xlevels[[1]]) else ""
  sprintf('  "%s": {"levels": [%s], "rows": "%s"}', term, levels, joined(t(X)))
})
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "columns.json")
