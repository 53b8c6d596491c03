# yaml-language-server: $schema=../workflow/schemas/config.schema.json
format_version: 1
seed: 1
