; Ints are whole numbers within a range. A result that does not fit is 0, so that every int term is within it.
(define-sort Int64 () Int)
(define-fun int.zero () Int 0)
(define-fun int.is_valid ((a Int)) Bool (and (<= (- 9223372036854775808) a) (<= a 9223372036854775807)))
(define-fun int.checked ((a Int)) Int (ite (int.is_valid a) a 0))
(define-fun int.to_count ((a Int)) Int a)
(define-fun int.of_count ((a Int)) Int
  (ite (int.is_valid a) a (ite (< a 0) (- 9223372036854775808) 9223372036854775807)))
(define-fun int.less ((a Int) (b Int)) Bool (< a b))
(define-fun int.add_fits ((a Int) (b Int)) Bool (int.is_valid (+ a b)))
(define-fun int.sub_fits ((a Int) (b Int)) Bool (int.is_valid (- a b)))
(define-fun int.mul_fits ((a Int) (b Int)) Bool (int.is_valid (* a b)))
(define-fun int.add ((a Int) (b Int)) Int (int.checked (+ a b)))
(define-fun int.sub ((a Int) (b Int)) Int (int.checked (- a b)))
(define-fun int.mul ((a Int) (b Int)) Int (int.checked (* a b)))
(define-fun int.floor_div ((a Int) (b Int)) Int
  (ite (> b 0) (div a b) (ite (< b 0) (int.checked (div (- a) (- b))) 0)))
(define-fun int.mod ((a Int) (b Int)) Int (ite (> b 0) (mod a b) (ite (< b 0) (- (mod (- a) (- b))) 0)))
(define-fun int.wrapped ((a Int)) Int (- (mod (+ a 9223372036854775808) 18446744073709551616) 9223372036854775808))
(define-fun int.wrap_add ((a Int) (b Int)) Int (int.wrapped (+ a b)))
; The third operand of a shift is 2 to the power of the second.
(define-fun int.shl ((a Int) (n Int) (power Int)) Int (int.wrapped (* a power)))
(define-fun int.shr ((a Int) (n Int) (power Int)) Int
  (ite (<= power 1) a (div (ite (< a 0) (+ a 18446744073709551616) a) power)))
; Of the bitwise operations and the wrapping product it is only known that they commute.
(declare-fun bitwise (Int Int Int) Int)
(define-fun int.bitwise ((op Int) (a Int) (b Int)) Int (int.checked (bitwise op (ite (< a b) a b) (ite (< a b) b a))))
(define-fun int.and ((a Int) (b Int)) Int (int.bitwise 0 a b))
(define-fun int.or ((a Int) (b Int)) Int (int.bitwise 1 a b))
(define-fun int.xor ((a Int) (b Int)) Int (int.bitwise 2 a b))
(define-fun int.wrap_mul ((a Int) (b Int)) Int (int.bitwise 3 a b))

; A float is a sign and a size. The size of an infinity is 2 ^ 1024, and that of nan is -1.
(declare-datatypes ((Double 0)) (((double (negative Bool) (size Real)))))
(define-fun float.square ((a Real)) Real (* a a))
(define-fun float.huge () Real (float.square (float.square (float.square (float.square 18446744073709551616.0)))))
(define-fun float.nan () Double (double false (- 1.0)))
(define-fun float.zero () Double (double false 0.0))
(define-fun float.is_nan ((a Double)) Bool (< (size a) 0.0))
(define-fun float.is_infinite ((a Double)) Bool (= (size a) float.huge))
(define-fun float.is_zero ((a Double)) Bool (= (size a) 0.0))
(define-fun float.is_negative ((a Double)) Bool (negative a))
(define-fun float.real ((a Double)) Real (ite (negative a) (- (size a)) (size a)))
; An operation works out its exact result, and rounds that. Of rounding it is only known that it keeps a float.
(declare-fun nearest (Real) Real)
(define-fun float.is_valid ((a Double)) Bool
  (or (= a float.nan) (and (<= 0.0 (size a)) (<= (size a) float.huge) (= (nearest (size a)) (size a)))))
(define-fun float.rounded ((sign Bool) (exact Real)) Double
  (let ((near (nearest exact)))
    (double sign (ite (or (= exact 0.0) (< near 0.0)) 0.0 (ite (> near float.huge) float.huge near)))))
(define-fun float.neg ((a Double)) Double (ite (float.is_nan a) a (double (not (negative a)) (size a))))
(define-fun float.abs ((a Double)) Double (double false (size a)))
(define-fun float.add ((a Double) (b Double)) Double
  (let ((total (+ (float.real a) (float.real b))))
    (ite (or (float.is_nan a) (float.is_nan b) (and (float.is_infinite a) (= total 0.0))) float.nan
    (ite (float.is_infinite a) a
    (ite (float.is_infinite b) b
    (ite (= total 0.0) (double (and (negative a) (negative b)) 0.0)
      (float.rounded (< total 0.0) (ite (< total 0.0) (- total) total))))))))
(define-fun float.sub ((a Double) (b Double)) Double (float.add a (float.neg b)))
(define-fun float.mul ((a Double) (b Double)) Double
  (let ((sign (xor (negative a) (negative b))) (infinite (or (float.is_infinite a) (float.is_infinite b))))
    (ite (or (float.is_nan a) (float.is_nan b) (and infinite (or (float.is_zero a) (float.is_zero b)))) float.nan
    (ite infinite (double sign float.huge) (float.rounded sign (* (size a) (size b)))))))
(define-fun float.div ((a Double) (b Double)) Double
  (let ((sign (xor (negative a) (negative b))))
    (ite (or (float.is_nan a) (float.is_nan b)
             (and (= (size a) (size b)) (or (float.is_zero a) (float.is_infinite a)))) float.nan
    (ite (or (float.is_infinite a) (float.is_zero b)) (double sign float.huge)
    (ite (float.is_infinite b) (double sign 0.0) (float.rounded sign (/ (size a) (size b))))))))
(declare-fun root (Real) Real)
(define-fun float.sqrt ((a Double)) Double
  (ite (float.is_zero a) a
  (ite (or (float.is_nan a) (negative a)) float.nan
  (ite (float.is_infinite a) a (float.rounded false (root (size a)))))))
(define-fun real.down ((a Real)) Real (to_real (to_int a)))
(define-fun real.up ((a Real)) Real (- (real.down (- a))))
(define-fun float.floor ((a Double)) Double
  (double (negative a) (ite (negative a) (real.up (size a)) (real.down (size a)))))
(define-fun float.ceil ((a Double)) Double
  (double (negative a) (ite (negative a) (real.down (size a)) (real.up (size a)))))
(define-fun float.round ((a Double)) Double (double (negative a) (real.down (+ (size a) 0.5))))
(define-fun float.trunc ((a Double)) Double (double (negative a) (real.down (size a))))
(define-fun float.are_numbers ((a Double) (b Double)) Bool (not (or (float.is_nan a) (float.is_nan b))))
(define-fun float.less ((a Double) (b Double)) Bool (and (float.are_numbers a b) (< (float.real a) (float.real b))))
(define-fun float.equal ((a Double) (b Double)) Bool (and (float.are_numbers a b) (= (float.real a) (float.real b))))

; Between the two. `float.to_int` takes a whole float.
(define-fun int.to_float ((a Int)) Double
  (let ((exact (to_real (ite (< a 0) (- a) a))))
    (ite (<= exact 9007199254740992.0) (double (< a 0) exact) (float.rounded (< a 0) exact))))
(define-fun float.fits ((a Double)) Bool (and (not (float.is_nan a)) (int.is_valid (to_int (float.real a)))))
(define-fun float.to_int ((a Double)) Int (int.checked (to_int (float.real a))))
(define-fun int.below_float ((a Int) (b Double)) Bool (and (not (float.is_nan b)) (< (to_real a) (float.real b))))
(define-fun int.above_float ((a Int) (b Double)) Bool (and (not (float.is_nan b)) (> (to_real a) (float.real b))))

