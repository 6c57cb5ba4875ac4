"""``python -m fhtorch``."""

if __name__ == "__main__":
    from fhtorch.lab.command import main

    main()
