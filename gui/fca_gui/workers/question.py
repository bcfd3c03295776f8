"""A question on its way from the bench's thread to the operator."""

import threading
from dataclasses import dataclass, field


@dataclass(eq=False)
class Question:
    text: str
    collides: bool = False  # it is about homing, and the library foresees a collision
    agreed: bool = False
    answered: threading.Event = field(default_factory=threading.Event)

    def answer(self, agreed: bool) -> None:
        self.agreed = agreed
        self.answered.set()
