"""Runs the service as ``python -m spatialcr_service``."""

from spatialcr_service.main import main

if __name__ == "__main__":
    main()
