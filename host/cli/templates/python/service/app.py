"""A service."""

from bindery_sdk import Failed, Service, entry_points


class Calculator(Service, interface="example:calc/compute"):
    """Each function of its interface is a method."""

    def add(self, a: int, b: int) -> int:
        if not -(2**31) <= a + b < 2**31:
            raise Failed("the sum is out of range")
        return a + b


entry_points(service=Calculator)
