from kalpha.cli import main

main()
