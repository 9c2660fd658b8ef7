# @package _global_
# Another name for textbook. The paper's own study is experiment=paper.
defaults:
  - textbook
  - _self_
preset: paper
