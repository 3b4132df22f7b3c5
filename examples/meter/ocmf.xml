<values>
<value>
<signedData>OCMF|{"FV": "1.0", "MS": "SIMULATED-1", "PG": "T41", "RD": [{"TM": "2026-01-01T00:00:00,000+0000 S", "TX": "B", "RV": 812.4, "RI": "1-b:1.8.0", "RU": "kWh", "ST": "G"}]}|{"SD": "3046022100cb3160efb25673b4f8a7ba7b91fd189868a9be5b3ec9afbffdf32a9405359a9e022100af6032c9f6fba3bae21d40e82f570c32ea9e827c576acb6c99664379d00dbe71"}</signedData>
<publicKey>3059301306072a8648ce3d020106082a8648ce3d030107034200046ead421a9da94d61eb6ca3facbeb6e967c2c0b4601a4f1336e57ad7c6300db013e6682bd79a042c7f803cee4834d4cc8ed29e21f317083efa8470eee832e2846</publicKey>
</value>
<value>
<signedData>OCMF|{"FV": "1.0", "MS": "SIMULATED-1", "PG": "T42", "RD": [{"TM": "2026-01-01T02:00:00,000+0000 S", "TX": "E", "RV": 826.9, "RI": "1-b:1.8.0", "RU": "kWh", "ST": "G"}]}|{"SD": "304402201d2745debea52e2fddb3fc4f0b61adb859cd9afa1124c7ae582356cd646d1c5a02205c42be55efe594e554e1365ffc4087780867639181d7cc5af45e3050847d3aa4"}</signedData>
<publicKey>3059301306072a8648ce3d020106082a8648ce3d030107034200046ead421a9da94d61eb6ca3facbeb6e967c2c0b4601a4f1336e57ad7c6300db013e6682bd79a042c7f803cee4834d4cc8ed29e21f317083efa8470eee832e2846</publicKey>
</value>
</values>
