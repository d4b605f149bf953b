"""The loop that runs a site. Data flows from `intake` through `planning` and `control` to the `dispatcher`."""
