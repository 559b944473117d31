"""How fast our methods are, beside a careful CasADi script and three other packages."""
