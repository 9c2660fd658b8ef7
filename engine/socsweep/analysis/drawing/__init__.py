"""The parts of `plots`: their common axes and styles, and the plots of a pack and of ageing."""
