from refsep.cli.flags import subcommand

command = subcommand(
    "pnlf",
    "Projected non-local filter: project on textons.",
    """
    \b
    Examples:
      refsep pnlf layers.png --mask layers.mask.png --save textons,preview
      refsep pnlf layers.png --mask layers.mask.png --literal --patch 31x61 --clusters 25 --components 8 --float

    The marked patches are clustered, and each patch is projected on the principal directions of the clusters,
    which resolves crossings. --literal gives equations 5 to 8.
    """,
    "box mask literal save",
)
