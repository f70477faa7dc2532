from refsep.cli.flags import subcommand

command = subcommand(
    "separate",
    "The best separation; the one to try first.",
    """Mark a place where the pattern is as alone as it gets, several periods across. Nothing else is needed.
    `refsep mark IMAGE` lets you draw it.

    \b
    Examples:
      refsep separate weave.png --mask weave.mask.png --save preview
      refsep separate weave.png --box 40,60,96,96 --strength 2 --save-model weave.npz
      refsep separate weave.png --box 40,60,96,96 --follow
      refsep separate halftone.png --auto -o clean
      refsep separate layers.png --mask layers.labels.png --each-label
    """,
)
