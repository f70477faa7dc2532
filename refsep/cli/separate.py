from refsep.cli.flags import subcommand

command = subcommand(
    "separate",
    "The best separation; the one to try first.",
    """
    \b
    Examples:
      refsep separate weave.png --box 222,118,64,64 --save preview
      refsep separate weave.png --mask weave.mask.png --strength 2 --save-model weave.npz
      refsep separate halftone.png --kind screen

    Mark a place where the pattern is as alone as it gets, several periods across. Nothing else is needed.
    `refsep mark IMAGE` lets you draw it. The cleaned image is STEM.residual.
    """,
    "box mask kind auto strength follow save",
)
