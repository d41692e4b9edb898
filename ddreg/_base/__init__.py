"""What every stage needs: argument checks, limits, atomic files, progress, safe text, and python-control's border."""
