from tests.isolation import install

__all__ = ["install"]
