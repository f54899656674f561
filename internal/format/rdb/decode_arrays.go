package rdb

import (
	"math"
	"strconv"
	"strings"
)

func (d *decoder) decodeArray() {
	n, lastInsert, inserted := d.readArrayStart()
	if inserted {
		d.emit(Element{Kind: ArrayCursor, Index: lastInsert})
	}
	d.times(n, func() {
		index := d.length()
		value := d.readArrayValue()
		d.emit(Element{Kind: ArrayItem, Index: index, Value: value})
	})
}

func (d *decoder) readArrayValue() []byte {
	switch tag := d.length(); tag {
	case arrayString, arrayOtherString:
		return d.nextValue()
	case arrayInteger:
		return strconv.AppendInt(d.value[:0], int64(d.u64()), 10)
	case arrayDouble:
		number := math.Float64frombits(d.u64())
		return append(d.value[:0], arrayDoubleText(number)...)
	default:
		d.failArrayTag(tag)
		return nil
	}
}

// arrayDoubleText gives back the text that a client stored. Redis keeps a text as a double only
// if it prints the double as that same text, so this follows its choice of notation.
func arrayDoubleText(number float64) string {
	const largestExact = 1 << 62 // Redis prints whole numbers up to here with all their digits.
	if number == math.Trunc(number) && math.Abs(number) <= largestExact {
		return strconv.FormatFloat(number, 'f', 1, 64)
	}
	scientific := strconv.FormatFloat(number, 'e', -1, 64)
	mantissa, exponentText, finite := strings.Cut(scientific, "e")
	if !finite {
		return scientific
	}
	exponent, _ := strconv.Atoi(exponentText)
	_, fraction, _ := strings.Cut(mantissa, ".")
	lastDigit := exponent - len(fraction) // the power of ten at which the digits end

	plain := strconv.FormatFloat(number, 'f', -1, 64)
	switch {
	case lastDigit >= 0 && lastDigit <= 7:
		return plain + ".0"
	case lastDigit < 0 && (lastDigit > -7 || max(exponent, -exponent) < 4):
		return plain
	case exponent < 0:
		return mantissa + "e" + strconv.Itoa(exponent)
	}
	return mantissa + "e+" + strconv.Itoa(exponent)
}
