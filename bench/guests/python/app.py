"""A large component with little to do, so that starting it is what takes the time."""


class WitWorld:
    def add(self, a: int, b: int) -> int:
        return a + b
