"""The bundled plugins. They import only what any other plugin could."""
