"""`refsep mark`: a page on which to draw a mark, see its result, and take away the command that repeats it.

static/ ──HTTP──► guard ─► server ─► session ─► pipeline.Run, for the part in view; batch.job, for the whole
                                ├──► pyramid    the image at every zoom
                                └──► choice     what is on screen, as a request and as a command
"""
