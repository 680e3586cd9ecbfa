"""Users' meshes: reading them, splitting them into simplices, and finding what is wrong."""
