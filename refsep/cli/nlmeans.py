from refsep.cli.flags import subcommand

command = subcommand(
    "nlmeans",
    "Denoise by non-local means.",
    """
    \b
    Examples:
      refsep nlmeans noisy.png
      refsep nlmeans noisy.png --refine
      refsep nlmeans noisy.png --literal --patch 7 --window 21 --epsilon 0.5

    STEM.pattern is the denoised image, and STEM.residual the noise. The noise level is measured unless --sigma
    gives it. A mark, if given, is where patches are looked for.
    """,
    "refine sigma depth",
)
