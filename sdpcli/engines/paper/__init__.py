"""The paper's own algorithms: `--method paper`. docs/paper.md maps its lemmas to these modules."""
