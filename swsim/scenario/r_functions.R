# Answers the requests of r_functions.py, until its input ends. It needs no package.
#
# A table's file holds the number of columns, and then each column's name, kind and length, and a
# double for each value. For text, the doubles say which values are missing, and the texts follow.

local(envir = new.env(parent = as.environment(2)), {  # so that no user's function hides R's own
  kinds <- c(double = 0L, integer = 1L, logical = 2L, character = 3L)
  table_path <- NULL

  read_text <- function(connection, count) {
    text <- readBin(connection, "character", count)
    Encoding(text) <- "UTF-8"
    text
  }

  read_table <- function() {
    connection <- file(table_path, "rb", raw = TRUE)
    on.exit(close(connection))
    columns <- list()
    for (index in seq_len(readBin(connection, "integer"))) {
      name <- read_text(connection, 1)
      about <- readBin(connection, "integer", 2)
      kind <- names(kinds)[about[1] + 1]
      values <- readBin(connection, "double", about[2])
      values[is.na(values)] <- NA
      if (kind == "character") {
        values <- replace(read_text(connection, about[2]), values == 1, NA)
      } else if (all(abs(values) <= .Machine$integer.max, na.rm = TRUE)) {
        storage.mode(values) <- kind
      }
      columns[[name]] <- values
    }
    structure(columns, class = "data.frame", row.names = .set_row_names(length(columns[[1]])))
  }

  write_table <- function(columns) {
    connection <- file(table_path, if (file.exists(table_path)) "r+b" else "wb", raw = TRUE)
    on.exit(close(connection))
    write_text <- function(text) writeBin(enc2utf8(text), connection, useBytes = TRUE)
    writeBin(length(columns), connection)
    for (index in seq_along(columns)) {
      values <- columns[[index]]
      write_text(names(columns)[index])
      writeBin(c(kinds[[typeof(values)]], length(values)), connection)
      writeBin(as.double(if (is.character(values)) is.na(values) else values), connection)
      if (is.character(values)) write_text(replace(values, is.na(values), ""))
    }
  }

  # A factor of numbers, as factor(period) is, goes back as those numbers.
  plain_column <- function(values) {
    if (is.factor(values)) return(type.convert(as.character(values), as.is = TRUE))
    if (!is.atomic(values) || NCOL(values) > 1) stop("it returned a column that is not a vector")
    as.vector(values)
  }

  # An answer is a data frame, a named list or vector, or a list of those with one for each row.
  as_columns <- function(answer) {
    as_frame <- function(part) data.frame(as.list(part), check.names = FALSE, row.names = NULL)
    if (is.matrix(answer)) {
      answer <- as.data.frame(answer)
    } else if (!is.data.frame(answer) && !is.null(names(answer))) {
      answer <- as_frame(answer)
    } else if (!is.data.frame(answer) && is.list(answer) && length(answer)) {
      answer <- do.call(rbind, lapply(answer, as_frame))
    }
    if (!is.data.frame(answer)) stop("it returned ", class(answer)[1], "; return a data frame")
    lapply(answer, plain_column)
  }

  load_file <- function(path, folder, table) {
    table_path <<- table
    if (dir.exists(folder)) {  # so that it can source its neighbours
      previous <- setwd(folder)
      on.exit(setwd(previous))
    }
    set.seed(1)  # what it draws as it loads is then the same in every worker
    lines <- readLines(path, encoding = "UTF-8", warn = FALSE)
    suppressPackageStartupMessages(eval(parse(text = lines, encoding = "UTF-8"), globalenv()))
    functions <- Filter(is.function, as.list(globalenv()))
    write_table(lapply(functions, function(each) as.character(names(formals(each)))))
  }

  call_function <- function(name, arguments, seed) {
    frame <- list2env(list(trial = read_table()), parent = globalenv())
    set.seed(seed)
    # Warnings and messages would each show thousands of times.
    call <- as.call(c(as.name(name), quote(trial), arguments))
    write_table(as_columns(suppressWarnings(suppressMessages(eval(call, frame)))))
  }

  requests <- file("stdin", "r")
  while (length(request <- readLines(requests, 1))) {
    failure <- tryCatch(
      {
        eval(str2lang(request))
        ""
      },
      error = function(error) {
        text <- trimws(gsub("[[:space:]]+", " ", paste(conditionMessage(error), collapse = " ")))
        if (nzchar(text)) text else "no message"
      }
    )
    while (sink.number()) sink()
    cat("\001swsim:", failure, "\n", sep = "")
    flush(stdout())
  }
  if (!is.null(table_path)) unlink(dirname(table_path), recursive = TRUE)  # its worker may not
})
