from overlayd.cli import main

main()
