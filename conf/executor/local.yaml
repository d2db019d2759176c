# @package executor
name: local
retries: 0
