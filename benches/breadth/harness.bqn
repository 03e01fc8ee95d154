# Times the rows of operations.tsv. sweep.py adds a use of `_time` for each, and passes the size and count of the inputs.

n‿copies ← •ParseFloat¨•args

Ints ← {i←999983|(𝕩×n)+↕n ⋄ 999983|(17×999983|i×i)+104729×i}
Floats ← {999983÷˜Ints 𝕩}
Words ← {('w'∾•Repr)¨5000|Ints 𝕩}
Digits ← {10|Ints 𝕩}
Matrix ← {(√n)‿∘⥊Floats 𝕩}
Text ← {1↓∾' '⊸∾¨Words 𝕩}
Numerals ← {•Repr¨0.25+5000|Ints 𝕩}
Dict ← {(2×↕n) •HashMap Ints 𝕩}
Csv ← {𝕊: •file.Chars "rows.csv"}
File ← {𝕊: "rows"}

_time ← {
  F ← 𝔽 ⋄ inputs ← 𝕩
  digest ← (1=•Type)◶≠‿⊢ F ⊑inputs
  best ← ⌊´{𝕊: F¨•_timed inputs}¨↕5
  •Out "timed "∾𝕨∾" "∾{'-'¨⌾((𝕩='¯')⊸/)𝕩}(•Repr best)∾" "∾•Repr digest
}
