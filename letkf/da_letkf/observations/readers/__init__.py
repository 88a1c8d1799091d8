"""One reader for each format of observations. Each gives a `Table`, in the file's own terms."""
