"""`refsep mark`: a page on which to draw a mark, see its result, and take away the command that repeats it.

static/ ──HTTP──► guard ─► server ─► session ─► bench ─► pipeline.Run, for the parts in view
                                        │         └────► pyramid, the image at every zoom
                                        ├──► batch.job, for a whole run
                                        ├──► choice     what is on screen, as a request and as a command
                                        ├──► saving     the files that its buttons write
                                        └──► memory     the work so far, for a reload or a restart
"""
