"""A mark, and how drawn shapes and painted masks become one."""
