from refsep.cli.flags import subcommand

command = subcommand(
    "nlf",
    "Non-local filter: average the marked patches.",
    """
    \b
    Examples:
      refsep nlf weave.png --mask weave.mask.png
      refsep nlf weave.png --box 40,60,20,20 --literal --patch 5 --epsilon 0.1 --delta 0.008 --float

    Each patch becomes an average of the marked patches that it is like. --literal gives equation 3 of
    "Filtering via a Reference Set". With --save score it also maps a texture, or a material in a cube.
    """,
    "box mask literal save",
)
