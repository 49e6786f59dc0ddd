from dhp_jax.cli import main

main()
