"""One fitted decision: which of the estimators' candidates is taken, how much of it, and what that is expected to gain.

    mark ─► surroundings ─► trials ─► regions ─► result_measures ─► scorer ─► verdict
                              ▲                                                 │
                              └──────── what else is worth trying ──────────────┘

    choose            a mark's model, from the best of its trials
      trials          which moves are worth making, and which result is the best
      moves           the few and unlike candidates that can be tried
      looks           the U-Net that recognises a mark, and how much its result counts beside the best trial's
      surroundings    what is measured around the mark before any is
    judge             a verdict on some components of a plane, at a mark or on any later plane
      regions         the parts of a result that are looked at
      result_measures what is measured of them
      scorer          the network, whose weights `training/scorer` fits

These only prepare what is proposed:

    auto_mark         where to mark, if nobody has
    mark_clusters     which parts of a mark are different patterns
    add_or_multiply   which mixings are possible, and the likelier
    smoothness        which of them suits some stripes or sinusoids
    dark_level        the level from which a gain counts the light
    stack_rules       what the other planes say, under `--depth` and `--fixed`
"""
