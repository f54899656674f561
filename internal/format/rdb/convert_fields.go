package rdb

import "math"

// latestRedisFieldExpiry is the latest expiry that Redis's commands accept for a field. Valkey accepts later ones.
const latestRedisFieldExpiry = 1<<46 - 1

// hashTypeWithExpiries returns the type in which the server takes a hash whose fields expire, and
// a version that has this type. It returns the plain type if the expiries cannot or should not stay.
func (e *exporter) hashTypeWithExpiries() (typ byte, version int) {
	switch {
	case e.ttl.Mode == TTLDrop:
		return typeHash, oldestWritten
	case e.serverLoads[firstWithFieldExpiries]:
		return typeHashMetadata, firstWithFieldExpiries
	case e.serverLoads[firstValkey]:
		return typeValkeyHashEx, firstValkey
	}
	return typeHash, oldestWritten
}

// convertExpiringHash writes a hash whose fields expire in the server's own form. Redis and
// Valkey refuse each other's forms.
func (e *exporter) convertExpiringHash(x *expiringLayout) {
	typ, version := e.hashTypeWithExpiries()
	// The type may be of the other family, so the dump's own format cannot tell its version.
	e.payloadVersion = version
	e.putByte(typ)
	if typ == typeHashMetadata {
		// The earliest expiry is not known yet. With 1 in its place, each expiry is stored as it is.
		e.put64(1)
	}
	countAt := e.reserveCount()
	count := 0
	var lastExpiry int64
	e.key.Type = Hash
	e.visitor.Element = func(field *Element) error {
		if stays := e.changeExpiry(field); !stays {
			return nil
		}
		count++
		lastExpiry = max(lastExpiry, field.LastsUntilMS())
		e.putField(typ, field)
		return nil
	}
	e.decodeExpiring(x)
	e.fillCount(countAt, count)
	e.emptied = count == 0
	if lastExpiry != math.MaxInt64 {
		e.entry.EmptyAtMS = lastExpiry
	}
}

// LastsUntilMS is the element's expiry, or the latest possible time if it has none.
func (e *Element) LastsUntilMS() int64 {
	if e.Expires {
		return e.ExpiryMS
	}
	return math.MaxInt64
}

// changeExpiry applies the TTL to an element, and reports whether the element stays.
func (e *exporter) changeExpiry(element *Element) (stays bool) {
	if !element.Expires {
		return true
	}
	if e.ttl.leavesOut(element.ExpiryMS) {
		return false
	}
	if e.ttl.Mode == TTLDrop {
		element.Expires = false
		element.ExpiryMS = 0
		return true
	}
	// Valkey allows the time 0, which means never to Redis.
	element.ExpiryMS = max(1, e.ttl.moved(element.ExpiryMS, latestRedisFieldExpiry))
	return true
}

func (e *exporter) putField(typ byte, field *Element) {
	switch typ {
	case typeHashMetadata:
		if e.valkey && field.ExpiryMS > latestRedisFieldExpiry {
			e.lost = "a field that expires later than Redis allows (--ttl drop removes the expiry)"
		}
		e.putLength(uint64(field.ExpiryMS))
		e.putStrings(field.Name, field.Value)
	case typeValkeyHashEx:
		var ms int64 = valkeyNoExpiry
		if field.Expires {
			ms = field.ExpiryMS
		}
		e.putStrings(field.Name, field.Value)
		e.put64(uint64(ms))
	default:
		if field.Expires {
			e.lost = lostExpiries
		}
		e.putStrings(field.Name, field.Value)
	}
}
