"""A module or a folder for each command, whose function `command` declares its flags and runs it.

Every command is loaded to build the command line, also in the agent's process, whose memory comes out of the savings.
So a command imports its libraries, and the other modules of its folder, only inside that function.
"""
