"""The filters of "Filtering via a Reference Set": `nlf`, `pnlf`, `diffuse`, and `embed` on one image's pixels."""
