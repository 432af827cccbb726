"""Real equipment, driven through a tag map by the controller or the heat injector.

One rule holds here, whatever the protocol: the heartbeat vouches for the loop. It moves only while
the equipment holds the outputs that we mean it to hold, and the process is being watched.
"""
