"""How fast reclaim may grow. As in TCP's slow start, what one round took must stay out before a larger one follows."""

from memoffload.control.parameters import Parameters


class Ramp:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.size = 0  # The bytes that this round may reclaim.
        self.left = 0  # The part of them that no step has taken yet.
        self._overloaded = False

    def begin_round(self, of_setpoint: float, least: int, most: int) -> None:
        """`of_setpoint` is the refaults a minute as a share of the setpoint."""
        parameters = self._parameters
        was_overloaded, self._overloaded = self._overloaded, of_setpoint >= 1
        if self._overloaded:
            if not was_overloaded:  # One burst of refaults lasts for several rounds, and cuts the ramp only once.
                self.size //= parameters.overload_cut
            self.left = 0
            return
        # A round whose bytes were mostly left unused has proved nothing. One that was forbidden has none left, so the
        # round after an overload grows from the size that was cut.
        if self.left < self.size * parameters.used_round_share:
            self.size *= parameters.quiet_growth if of_setpoint < parameters.quiet_share else parameters.growth
        self.size = self.left = max(0, min(max(self.size, least), most))

    def stop(self) -> None:
        self.size = self.left = 0
