from refsep.cli.flags import subcommand

command = subcommand(
    "embed",
    "Diffusion coordinates of a set of images, or of one image's pixels.",
    """
    \b
    Examples:
      refsep embed views.tif --reference-fraction 0.5 --save-model views.npz
      refsep embed weave.png --mask weave.mask.png --dimensions 4 --save preview

    A folder, a list of files, a stack or an array of vectors gives embedding.csv and a plot. One image and
    a mark give STEM.eigenfunctions.tif.
    """,
    "dimensions color_by reference_fraction",
)
