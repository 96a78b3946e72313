"""The paper's recommendation experiment: pick k good and varied items from a catalog."""
