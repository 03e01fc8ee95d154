; Ints are 64 bits.
(define-sort Int64 () (_ BitVec 64))
(define-fun int.zero () Int64 #x0000000000000000)
(define-fun int.is_valid ((a Int64)) Bool true)
(define-fun int.less ((a Int64) (b Int64)) Bool (bvslt a b))
(define-fun int.to_count ((a Int64)) Int (- (bv2nat a) (ite (bvslt a int.zero) 18446744073709551616 0)))
(define-fun int.of_count ((a Int)) Int64
  (ite (< a (- 9223372036854775808)) #x8000000000000000
  (ite (> a 9223372036854775807) #x7fffffffffffffff ((_ int2bv 64) a))))
(define-fun int.add ((a Int64) (b Int64)) Int64 (bvadd a b))
(define-fun int.sub ((a Int64) (b Int64)) Int64 (bvsub a b))
(define-fun int.mul ((a Int64) (b Int64)) Int64 (bvmul a b))
(define-fun int.add_fits ((a Int64) (b Int64)) Bool
  (= (bvadd ((_ sign_extend 1) a) ((_ sign_extend 1) b)) ((_ sign_extend 1) (bvadd a b))))
(define-fun int.sub_fits ((a Int64) (b Int64)) Bool
  (= (bvsub ((_ sign_extend 1) a) ((_ sign_extend 1) b)) ((_ sign_extend 1) (bvsub a b))))
(define-fun int.mul_fits ((a Int64) (b Int64)) Bool
  (= (bvmul ((_ sign_extend 64) a) ((_ sign_extend 64) b)) ((_ sign_extend 64) (bvmul a b))))
(define-fun int.mod ((a Int64) (b Int64)) Int64 (bvsmod a b))
(define-fun int.floor_div ((a Int64) (b Int64)) Int64
  (ite (= (bvsmod a b) (bvsrem a b)) (bvsdiv a b) (bvsub (bvsdiv a b) #x0000000000000001)))
(define-fun int.wrap_add ((a Int64) (b Int64)) Int64 (bvadd a b))
(define-fun int.wrap_mul ((a Int64) (b Int64)) Int64 (bvmul a b))
(define-fun int.shl ((a Int64) (n Int64) (power Int)) Int64 (bvshl a n))
(define-fun int.shr ((a Int64) (n Int64) (power Int)) Int64 (bvlshr a n))
(define-fun int.and ((a Int64) (b Int64)) Int64 (bvand a b))
(define-fun int.or ((a Int64) (b Int64)) Int64 (bvor a b))
(define-fun int.xor ((a Int64) (b Int64)) Int64 (bvxor a b))

; Floats are IEEE doubles, with one nan.
(define-sort Double () (_ FloatingPoint 11 53))
(define-fun float.zero () Double (_ +zero 11 53))
(define-fun float.is_valid ((a Double)) Bool true)
(define-fun float.is_nan ((a Double)) Bool (fp.isNaN a))
(define-fun float.is_negative ((a Double)) Bool (fp.isNegative a))
(define-fun float.neg ((a Double)) Double (fp.neg a))
(define-fun float.abs ((a Double)) Double (fp.abs a))
(define-fun float.add ((a Double) (b Double)) Double (fp.add RNE a b))
(define-fun float.sub ((a Double) (b Double)) Double (fp.sub RNE a b))
(define-fun float.mul ((a Double) (b Double)) Double (fp.mul RNE a b))
(define-fun float.div ((a Double) (b Double)) Double (fp.div RNE a b))
(define-fun float.sqrt ((a Double)) Double (fp.sqrt RNE a))
(define-fun float.floor ((a Double)) Double (fp.roundToIntegral RTN a))
(define-fun float.ceil ((a Double)) Double (fp.roundToIntegral RTP a))
(define-fun float.round ((a Double)) Double (fp.roundToIntegral RNA a))
(define-fun float.trunc ((a Double)) Double (fp.roundToIntegral RTZ a))
(define-fun float.less ((a Double) (b Double)) Bool (fp.lt a b))
(define-fun float.equal ((a Double) (b Double)) Bool (fp.eq a b))

; Between the two. `float.to_int` takes a whole float.
(define-fun float.end () Double (fp #b0 #b10000111110 #x0000000000000))
(define-fun int.to_float ((a Int64)) Double ((_ to_fp 11 53) RNE a))
(define-fun float.fits ((a Double)) Bool (and (fp.leq (fp.neg float.end) a) (fp.lt a float.end)))
(define-fun float.to_int ((a Double)) Int64 (ite (float.fits a) ((_ fp.to_sbv 64) RTZ a) int.zero))
; An int is below a float just if it is below it after rounding down, and likewise above.
(define-fun int.below_float ((a Int64) (b Double)) Bool (fp.lt ((_ to_fp 11 53) RTN a) b))
(define-fun int.above_float ((a Int64) (b Double)) Bool (fp.gt ((_ to_fp 11 53) RTP a) b))

