"""The parts of tools/compare. docs/performance.md describes the method."""
