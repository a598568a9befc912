"""The EV3's devices, straight through the files of ev3dev's kernel drivers.

The ev3dev library is not used: it takes 10 to 20 s to import on the brick.
"""
