package spec

import (
	"strconv"
	"strings"
)

// valueType is a type that Swagger 2.0 gives a value: a plain one, or a kind of object.
type valueType uint8

const (
	anyValue valueType = iota + 1
	stringValue
	booleanValue
	numberValue
	integerValue
	nameValue      // a string, where true or false is a mistake and not a name
	mediaTypeValue // a string that is never left out, since an empty consumes allows everything

	rootObject
	infoObject
	contactObject
	licenseObject
	tagObject
	externalDocsObject
	pathsObject
	pathItemObject
	operationObject
	parameterObject
	itemsObject
	responsesObject
	responseObject
	headerObject
	schemaObject
	xmlObject
	securitySchemeObject
)

// container says how many values a field holds, and in what.
type container uint8

const (
	single container = iota
	listOf           // a lone value counts as a list of one
	mapOf
	singleOrList
	singleOrBoolean
)

// fieldType is the type of one field of an object.
type fieldType struct {
	container container
	value     valueType
}

// fieldTypes has an object's fields by key.
type fieldTypes map[string]fieldType

// objectFields has the fixed fields of each kind of object. normaliseSwagger adds
// the rest: operations, their parameters, security, and what a $ref may point at.
var objectFields = map[valueType][]fieldTypes{
	rootObject: {{
		"info":         {single, infoObject},
		"host":         {single, stringValue},
		"basePath":     {single, stringValue},
		"schemes":      {listOf, stringValue},
		"consumes":     {listOf, mediaTypeValue},
		"produces":     {listOf, stringValue},
		"paths":        {single, pathsObject},
		"parameters":   {mapOf, parameterObject},
		"tags":         {listOf, tagObject},
		"externalDocs": {single, externalDocsObject},
	}},
	infoObject: {stringFields("title", "description", "termsOfService", "version"), {
		"contact": {single, contactObject},
		"license": {single, licenseObject},
	}},
	contactObject:      {stringFields("name", "url", "email")},
	licenseObject:      {stringFields("name", "url")},
	externalDocsObject: {stringFields("description", "url")},
	tagObject: {stringFields("name", "description"), {
		"externalDocs": {single, externalDocsObject},
	}},
	operationObject: {stringFields("operationId", "summary", "description"), {
		"tags":         {listOf, stringValue},
		"schemes":      {listOf, stringValue},
		"consumes":     {listOf, mediaTypeValue},
		"produces":     {listOf, stringValue},
		"deprecated":   {single, booleanValue},
		"responses":    {single, responsesObject},
		"externalDocs": {single, externalDocsObject},
	}},
	parameterObject: {stringFields("name", "in", "description"), simpleTypeFields, validationFields, {
		"required":        {single, booleanValue},
		"allowEmptyValue": {single, booleanValue},
		"schema":          {single, schemaObject},
	}},
	itemsObject:  {simpleTypeFields, validationFields},
	headerObject: {stringFields("description"), simpleTypeFields, validationFields},
	responsesObject: {{
		"default": {single, responseObject},
	}},
	responseObject: {stringFields("description"), {
		"schema":   {single, schemaObject},
		"headers":  {mapOf, headerObject},
		"examples": {mapOf, anyValue},
	}},
	schemaObject: {stringFields("title", "description", "discriminator"), validationFields, {
		"type":                 {singleOrList, nameValue},
		"required":             {listOf, nameValue},
		"maxProperties":        {single, integerValue},
		"minProperties":        {single, integerValue},
		"items":                {singleOrList, schemaObject},
		"allOf":                {listOf, schemaObject},
		"properties":           {mapOf, schemaObject},
		"additionalProperties": {singleOrBoolean, schemaObject},
		"readOnly":             {single, booleanValue},
		"xml":                  {single, xmlObject},
		"externalDocs":         {single, externalDocsObject},
		// Swagger 2.0 lacks these, but files use them and go-openapi holds them.
		"anyOf":             {listOf, schemaObject},
		"oneOf":             {listOf, schemaObject},
		"not":               {single, schemaObject},
		"patternProperties": {mapOf, schemaObject},
		"additionalItems":   {singleOrBoolean, schemaObject},
		"nullable":          {single, booleanValue},
	}},
	xmlObject: {stringFields("name", "namespace", "prefix"), {
		"attribute": {single, booleanValue},
		"wrapped":   {single, booleanValue},
	}},
	securitySchemeObject: {stringFields("type", "description", "name", "in", "flow", "authorizationUrl", "tokenUrl"), {
		"scopes": {mapOf, stringValue},
	}},
}

// simpleTypeFields describe a value that is sent as text.
var simpleTypeFields = fieldTypes{
	"type":             {single, stringValue},
	"collectionFormat": {single, stringValue},
	"items":            {single, itemsObject},
}

// validationFields are shared by schemas, parameters, headers and items.
var validationFields = fieldTypes{
	"format":           {single, stringValue},
	"default":          {single, anyValue},
	"example":          {single, anyValue},
	"enum":             {listOf, anyValue},
	"maximum":          {single, numberValue},
	"minimum":          {single, numberValue},
	"exclusiveMaximum": {single, booleanValue},
	"exclusiveMinimum": {single, booleanValue},
	"multipleOf":       {single, numberValue},
	"maxLength":        {single, integerValue},
	"minLength":        {single, integerValue},
	"pattern":          {single, stringValue},
	"maxItems":         {single, integerValue},
	"minItems":         {single, integerValue},
	"uniqueItems":      {single, booleanValue},
}

func stringFields(keys ...string) fieldTypes {
	fields := fieldTypes{}
	for _, key := range keys {
		fields[key] = fieldType{single, stringValue}
	}
	return fields
}

// typeOfField returns false if an object of the kind has no such field.
func typeOfField(kind valueType, key string) (fieldType, bool) {
	for _, fields := range objectFields[kind] {
		if field, found := fields[key]; found {
			return field, true
		}
	}
	switch {
	case strings.HasPrefix(key, "x-"):
		return fieldType{single, anyValue}, true
	case kind == pathsObject:
		return fieldType{single, pathItemObject}, strings.HasPrefix(key, "/")
	case kind == responsesObject:
		_, err := strconv.Atoi(key)
		return fieldType{single, responseObject}, err == nil
	}
	return fieldType{}, false
}
