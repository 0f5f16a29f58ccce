"""The RPCs of rows.proto, which `cool coordinator` and `cool site` hand to their servers."""
