from refsep.cli.flags import subcommand

command = subcommand(
    "smooth",
    "Denoise by diffusion in patch space, or a simpler filter.",
    """
    \b
    Examples:
      refsep smooth noisy.png
      refsep smooth noisy.png --method bilateral --sigma 20

    STEM.pattern is the denoised image, and STEM.residual the noise. The noise level is measured unless --sigma
    gives it.
    """,
    "method sigma",
)
