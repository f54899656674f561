package rdb

// The type bytes that Redis and Valkey share, named as in Redis's rdb.h.
const (
	typeString           = 0
	typeList             = 1
	typeSet              = 2
	typeZSet             = 3
	typeHash             = 4
	typeZSet2            = 5
	typeModulePreGA      = 6
	typeModule2          = 7
	typeHashZipmap       = 9
	typeListZiplist      = 10
	typeSetIntset        = 11
	typeZSetZiplist      = 12
	typeHashZiplist      = 13
	typeListQuicklist    = 14
	typeStreamListpacks  = 15
	typeHashListpack     = 16
	typeZSetListpack     = 17
	typeListQuicklist2   = 18
	typeStreamListpacks2 = 19
	typeSetListpack      = 20
	typeStreamListpacks3 = 21

	lastCommonType = typeStreamListpacks3
)

// The type bytes of files with a REDIS header. "Metadata" and "Ex" both mean that
// the elements expire one by one.
const (
	typeHashMetadataPreGA   = 22
	typeHashListpackExPreGA = 23
	typeHashMetadata        = 24
	typeHashListpackEx      = 25
	typeStreamListpacks4    = 26
	typeStreamListpacks5    = 27
	typeArray               = 28

	// A template hash holds its field names, or refers to a template by its ID.
	typeTemplateListpack    = 29
	typeTemplateListpackRef = 30
	typeTemplateStrings     = 31
	typeTemplateStringsRef  = 32

	typeBitmap        = 33
	typeSetListpackEx = 34
	typeSetMetadata   = 35

	// GCRA is always numbered after the last regular type, so its number moves.
	typeGCRA     = 36
	typeGCRAIn14 = 29
	typeGCRAIn15 = 33

	typeKeyDBCron = 64
)

// The type bytes of files with a VALKEY header.
const (
	typeValkeyHashEx   = 22
	typeValkeyPathHash = 23
	typeValkeySetEx    = 24
)

// keyDBVersion is the only version that KeyDB writes.
const keyDBVersion = 9

// A layout is how one type byte's values are stored.
type layout struct {
	typ   Type
	since int // the first version in which the byte has this meaning, where that matters
	read  func(*walker)
}

// layout returns nil for a byte that is no value type in this format.
func (f format) layout(b byte) *layout {
	var l *layout
	switch {
	case b <= lastCommonType:
		l = &commonLayouts[b]
	case f.valkey:
		l = &valkeyLayouts[b]
	case b == typeGCRAIn14 && f.version == 14, b == typeGCRAIn15 && f.version == 15:
		return &redisLayouts[typeGCRA]
	case b == typeKeyDBCron && f.version != keyDBVersion:
		return nil
	default:
		l = &redisLayouts[b]
	}
	if l.read == nil || f.version < l.since {
		return nil
	}
	return l
}

var commonLayouts = [lastCommonType + 1]layout{
	typeString:           {typ: String, read: (*walker).skipString},
	typeList:             {typ: List, read: (*walker).skipElements},
	typeSet:              {typ: Set, read: (*walker).skipElements},
	typeZSet:             {typ: ZSet, read: (*walker).skipTextScores},
	typeHash:             {typ: Hash, read: (*walker).skipPairs},
	typeZSet2:            {typ: ZSet, read: (*walker).skipBinaryScores},
	typeModulePreGA:      {typ: Module, read: (*walker).refusePreGAModule},
	typeModule2:          {typ: Module, read: (*walker).readModuleValue},
	typeHashZipmap:       {typ: Hash, read: blobOf(zipmap, 2)},
	typeListZiplist:      {typ: List, read: blobOf(ziplist, 1)},
	typeSetIntset:        {typ: Set, read: blobOf(intset, 1)},
	typeZSetZiplist:      {typ: ZSet, read: blobOf(ziplist, 2)},
	typeHashZiplist:      {typ: Hash, read: blobOf(ziplist, 2)},
	typeListQuicklist:    {typ: List, read: (*walker).skipQuicklist},
	typeStreamListpacks:  {typ: Stream, read: streamOf(1)},
	typeHashListpack:     {typ: Hash, read: blobOf(listpack, 2)},
	typeZSetListpack:     {typ: ZSet, read: blobOf(listpack, 2)},
	typeListQuicklist2:   {typ: List, read: (*walker).skipQuicklist2},
	typeStreamListpacks2: {typ: Stream, read: streamOf(2)},
	typeSetListpack:      {typ: Set, read: blobOf(listpack, 1)},
	typeStreamListpacks3: {typ: Stream, read: streamOf(3)},
}

var redisLayouts = [256]layout{
	typeHashMetadataPreGA:   {typ: Hash, read: redisExpiringOf(2)},
	typeHashListpackExPreGA: {typ: Hash, read: blobOf(listpack, 3)},
	typeHashMetadata:        {typ: Hash, read: afterMinExpiry(redisExpiringOf(2))},
	typeHashListpackEx:      {typ: Hash, read: afterMinExpiry(blobOf(listpack, 3))},
	typeStreamListpacks4:    {typ: Stream, read: streamOf(4)},
	typeStreamListpacks5:    {typ: Stream, read: streamOf(5)},
	typeArray:               {typ: Array, read: (*walker).skipArray},
	typeTemplateListpack:    {typ: Hash, since: firstWithTemplates, read: (*walker).skipTemplateListpack},
	typeTemplateListpackRef: {typ: Hash, since: firstWithTemplates, read: blobOf(listpack, 1)},
	typeTemplateStrings:     {typ: Hash, since: firstWithTemplates, read: (*walker).skipTemplateStrings},
	typeTemplateStringsRef:  {typ: Hash, since: firstWithTemplates, read: (*walker).skipTemplateStringsRef},
	typeBitmap:              {typ: Bitmap, since: 16, read: (*walker).skipBitmap},
	typeSetListpackEx:       {typ: Set, since: 16, read: afterMinExpiry(blobOf(listpack, 2))},
	typeSetMetadata:         {typ: Set, since: 16, read: afterMinExpiry(redisExpiringOf(1))},
	typeGCRA:                {typ: GCRA, since: 16, read: lengthsOf(1)},
	typeKeyDBCron:           {typ: Cron, read: (*walker).skipCron},
}

var valkeyLayouts = [256]layout{
	typeValkeyHashEx:   {typ: Hash, since: 80, read: valkeyExpiringOf(2)},
	typeValkeyPathHash: {typ: PathHash, since: 81, read: (*walker).skipPathHash},
	typeValkeySetEx:    {typ: Set, since: 82, read: valkeyExpiringOf(1)},
}

// The functions below bind the arguments of a reader, so that it fits in a layout.

func blobOf(e encoding, group uint64) func(*walker) {
	return func(w *walker) { w.skipBlob(e, group) }
}

func streamOf(version int) func(*walker) {
	return func(w *walker) { w.skipStream(version) }
}

func lengthsOf(n int) func(*walker) {
	return func(w *walker) { w.skipLengths(n) }
}

func redisExpiringOf(strings int) func(*walker) {
	return func(w *walker) { w.skipRedisExpiring(strings) }
}

func valkeyExpiringOf(strings int) func(*walker) {
	return func(w *walker) { w.skipValkeyExpiring(strings) }
}

// afterMinExpiry is for a value that starts with the earliest expiry of its elements.
func afterMinExpiry(read func(*walker)) func(*walker) {
	return func(w *walker) {
		w.skip(timeSize)
		read(w)
	}
}
