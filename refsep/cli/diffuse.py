from refsep.cli.flags import subcommand

command = subcommand(
    "diffuse",
    "Graph diffusion filter: project on eigenfunctions.",
    """
    \b
    Examples:
      refsep diffuse weave.png --mask weave.mask.png --save eigenfunctions
      refsep diffuse layers.png --mask layers.mask.png --kernel textons --min-eigenvalue 0.05

    Pixels are joined through the marked patches that they are both like, and the image is projected on the
    first eigenfunctions of that graph. --literal gives equations 9 to 14.
    """,
    "box mask literal save",
)
