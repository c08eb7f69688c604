<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="{{ band }}" opacity="1" classificationMin="0" classificationMax="{{ steps[-1][0] }}">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="0" maximumValue="{{ steps[-1][0] }}">
{% for value, colour, label in steps %}
          <item value="{{ value }}" color="{{ colour }}" alpha="255" label="{{ label }}"/>
{% endfor %}
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
