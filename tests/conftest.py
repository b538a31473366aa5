import signal

# A shell starts a background job with Ctrl-C ignored, and the processes of the tests that press it
# would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
