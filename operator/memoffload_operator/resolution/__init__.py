"""Which policy wins a pod or a system service, and the settings that follow. No IO and no state."""
