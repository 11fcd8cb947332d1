"""The files of outside tools, whose source fixes their layout and units. One file per tool."""
